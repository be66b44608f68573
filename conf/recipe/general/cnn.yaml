keep_rows: false
keep_peaks: true
