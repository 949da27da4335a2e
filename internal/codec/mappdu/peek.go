package mappdu

// IsData reports whether b begins as a Data PDU does.
func IsData(b []byte) bool { return len(b) > 0 && b[0]>>2 == dataIndex }

// IsAboutConnection reports whether b begins as a connect, disconnect or
// arbitration PDU does. Those are the alternatives ahead of Data.
func IsAboutConnection(b []byte) bool { return len(b) > 0 && b[0]>>2 < dataIndex }
