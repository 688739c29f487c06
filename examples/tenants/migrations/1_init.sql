-- No constraint guards the four invariants, so only the transactions do.

CREATE TABLE tenant (
    id    bigint PRIMARY KEY,
    seats bigint NOT NULL
);

CREATE TABLE member (
    id     bigserial PRIMARY KEY,
    tenant bigint NOT NULL REFERENCES tenant
);

CREATE INDEX member_by_tenant ON member (tenant);

CREATE TABLE invoice (
    id     bigserial PRIMARY KEY,
    tenant bigint NOT NULL REFERENCES tenant,
    number bigint NOT NULL
);

CREATE INDEX invoice_by_number ON invoice (tenant, number);

CREATE TABLE booking (
    id        bigserial PRIMARY KEY,
    tenant    bigint NOT NULL REFERENCES tenant,
    room      int NOT NULL,
    starts    int NOT NULL,
    ends      int NOT NULL,
    cancelled boolean NOT NULL DEFAULT false
);

CREATE INDEX booking_by_room ON booking (tenant, room) WHERE NOT cancelled;

CREATE TABLE tag (
    id     bigserial PRIMARY KEY,
    tenant bigint NOT NULL REFERENCES tenant,
    name   text NOT NULL
);

CREATE INDEX tag_by_name ON tag (tenant, name);
