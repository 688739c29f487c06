CREATE TABLE subscriber (email text PRIMARY KEY);

CREATE TABLE issue (number int PRIMARY KEY, title text NOT NULL);

-- The queue: a row for each mail that is still to be sent.
CREATE TABLE delivery (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    email text NOT NULL,
    subject text NOT NULL,
    failures int NOT NULL DEFAULT 0
);

-- A row for each event that other systems have not yet been told of.
CREATE TABLE outbox (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    message text NOT NULL,
    claimed_until timestamptz NOT NULL DEFAULT '-infinity'
);
