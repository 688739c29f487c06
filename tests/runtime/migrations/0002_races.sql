CREATE TABLE folder (id int PRIMARY KEY, bytes int NOT NULL);
CREATE TABLE pot (id int PRIMARY KEY, funds int NOT NULL CHECK (funds >= 0));
CREATE TABLE draft (id int PRIMARY KEY, words int NOT NULL);
CREATE TABLE locker (number int PRIMARY KEY, owner text NOT NULL UNIQUE);
CREATE TABLE club (id int PRIMARY KEY);
CREATE TABLE membership (
    club int NOT NULL REFERENCES club,
    person int NOT NULL,
    PRIMARY KEY (club, person)
);
