"""From whole arrays to loops over numbers in buffers, inside one loop over the samples."""
