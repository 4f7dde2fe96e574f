"""What bolza keeps on disk, and reads back."""
