-- The input tables of plan.mod. All figures are made up.

CREATE TABLE plants (plant TEXT PRIMARY KEY, line_hours REAL, overtime_cost REAL, storage REAL);
INSERT INTO plants VALUES ('Ghent', 320, 180, 150), ('Lyon', 240, 210, 100);

CREATE TABLE products (product TEXT PRIMARY KEY, holding_cost REAL, lost_margin REAL);
INSERT INTO products VALUES ('original', 9, 640), ('barista', 12, 890);

CREATE TABLE recipes (
    plant TEXT, product TEXT, fill_time REAL, making_cost REAL, PRIMARY KEY (plant, product)
);
INSERT INTO recipes VALUES
    ('Ghent', 'original', 0.4, 310), ('Ghent', 'barista', 0.5, 365), ('Lyon', 'original', 0.5, 295);

CREATE TABLE lanes (plant TEXT, depot TEXT, freight REAL, PRIMARY KEY (plant, depot));
INSERT INTO lanes VALUES
    ('Ghent', 'Paris', 28), ('Ghent', 'Cologne', 24), ('Ghent', 'Milan', 71),
    ('Lyon', 'Paris', 39), ('Lyon', 'Milan', 36);

CREATE TABLE order_lines (channel TEXT, depot TEXT, product TEXT, month INTEGER, pallets REAL);
INSERT INTO order_lines VALUES
    ('retail', 'Paris', 'original', 5, 300), ('retail', 'Paris', 'original', 6, 410),
    ('retail', 'Paris', 'original', 7, 520), ('retail', 'Cologne', 'original', 5, 210),
    ('retail', 'Cologne', 'original', 6, 280), ('retail', 'Cologne', 'original', 7, 350),
    ('retail', 'Milan', 'original', 5, 190), ('retail', 'Milan', 'original', 6, 290),
    ('retail', 'Milan', 'original', 7, 400), ('retail', 'Paris', 'barista', 5, 60),
    ('retail', 'Paris', 'barista', 6, 80), ('retail', 'Paris', 'barista', 7, 110),
    ('cafes', 'Paris', 'barista', 5, 90), ('cafes', 'Paris', 'barista', 6, 120),
    ('cafes', 'Paris', 'barista', 7, 150), ('cafes', 'Milan', 'barista', 5, 80),
    ('cafes', 'Milan', 'barista', 6, 110), ('cafes', 'Milan', 'barista', 7, 170);
