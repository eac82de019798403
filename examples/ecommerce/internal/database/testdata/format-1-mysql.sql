CREATE TABLE products (
  id BIGINT PRIMARY KEY AUTO_INCREMENT,
  name VARCHAR(200) NOT NULL,
  price_cents BIGINT NOT NULL,
  stock BIGINT UNSIGNED NOT NULL,
  promotion VARCHAR(200) NOT NULL DEFAULT '',
  category VARCHAR(40) NOT NULL DEFAULT 'other',
  revision BIGINT NOT NULL DEFAULT 1,
  INDEX products_by_category (category, id)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;
CREATE TABLE shop_catalog (format INTEGER NOT NULL, id VARCHAR(32) NOT NULL PRIMARY KEY);
INSERT INTO shop_catalog VALUES (1, 'fixture');
INSERT INTO products VALUES (7, 'Kettle', 3000, 12, '10% off', 'kitchen', 4);
