"""Speed and memory, measured side by side and checked before they are reported."""
