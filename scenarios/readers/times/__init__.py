"""From the cells of a table to times on the site's clock."""
