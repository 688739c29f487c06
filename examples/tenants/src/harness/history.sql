INSERT INTO member SELECT -row_number() OVER (), id FROM tenant, generate_series(1, 2);
INSERT INTO invoice SELECT -row_number() OVER (), id, number FROM tenant, generate_series(1, 20) number;
INSERT INTO booking SELECT -row_number() OVER (), id, hour % 2, -hour, 1 - hour FROM tenant, generate_series(1, 10) hour;
INSERT INTO tag SELECT -row_number() OVER (), id, 'old ' || number FROM tenant, generate_series(1, 10) number;
