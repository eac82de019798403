CREATE TABLE products (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT NOT NULL,
  price_cents INTEGER NOT NULL,
  stock INTEGER NOT NULL CHECK (stock >= 0),
  promotion TEXT NOT NULL DEFAULT '',
  category TEXT NOT NULL DEFAULT 'other',
  revision INTEGER NOT NULL DEFAULT 1);
CREATE INDEX products_by_category ON products (category, id);
CREATE TABLE shop_catalog (format INTEGER NOT NULL, id VARCHAR(32) NOT NULL PRIMARY KEY);
INSERT INTO shop_catalog VALUES (1, 'fixture');
INSERT INTO products VALUES (7, 'Kettle', 3000, 12, '10% off', 'kitchen', 4);
