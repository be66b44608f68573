mean_share: 0.2
keep_rows: false
keep_peaks: true
