"""Speed and memory as ratios, with each peer measured beside motune in the same run."""
