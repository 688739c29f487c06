CREATE TABLE barrel (id int PRIMARY KEY, litres int NOT NULL);
