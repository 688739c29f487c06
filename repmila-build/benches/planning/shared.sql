CREATE TABLE tenant (id bigint PRIMARY KEY, name text NOT NULL, quota int NOT NULL);
CREATE TABLE account (
    id bigint PRIMARY KEY,
    tenant bigint NOT NULL REFERENCES tenant,
    email text NOT NULL UNIQUE,
    balance bigint NOT NULL
);
CREATE TABLE usage (tenant bigint PRIMARY KEY REFERENCES tenant, calls bigint NOT NULL);
CREATE TABLE audit (id bigserial PRIMARY KEY, account bigint REFERENCES account, action text NOT NULL);
