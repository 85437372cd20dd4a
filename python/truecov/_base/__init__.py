"""What every layer uses: errors, checked values, progress, executors and safe writing."""
