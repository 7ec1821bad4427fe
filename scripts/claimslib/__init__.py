"""The rows of docs/claims.md, in a module for each paper, and what scripts/claims needs to renew them."""
