CREATE TABLE project_N (
    id bigserial PRIMARY KEY,
    tenant bigint NOT NULL REFERENCES tenant,
    slug text NOT NULL,
    title text NOT NULL,
    budget bigint NOT NULL DEFAULT 0,
    UNIQUE (tenant, slug)
);
CREATE TABLE task_N (
    id bigserial PRIMARY KEY,
    project bigint NOT NULL REFERENCES project_N ON DELETE CASCADE,
    owner bigint REFERENCES account,
    state text NOT NULL DEFAULT 'open',
    title text NOT NULL
);
CREATE INDEX ON task_N (project);
CREATE TABLE comment_N (
    id bigserial PRIMARY KEY,
    task bigint NOT NULL REFERENCES task_N ON DELETE CASCADE,
    author bigint NOT NULL REFERENCES account,
    body text NOT NULL
);
CREATE TABLE preference_N (
    account bigint NOT NULL REFERENCES account,
    name text NOT NULL,
    value text NOT NULL,
    PRIMARY KEY (account, name)
);
