CREATE TABLE cask (id int PRIMARY KEY, name text NOT NULL UNIQUE, litres int NOT NULL);
