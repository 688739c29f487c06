CREATE TABLE tank (id int PRIMARY KEY, litres int NOT NULL);
CREATE TABLE reading (litres int NOT NULL);
