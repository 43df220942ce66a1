"""What every area builds on: routes with roles, pages, forms, texts, paging, tasks, uploads and charts."""
