package netcfg

import (
	"encoding/binary"
	"net/netip"
)

// The types of the messages that hosts send.
const (
	igmpV1ReportType, igmpV2ReportType, igmpLeaveType, igmpV3ReportType = 0x12, 0x16, 0x17, 0x22
	mldV1ReportType, mldDoneType, mldV2ReportType                       = 131, 132, 143
)

// A reportKind is the type of a group record (RFC 3376 4.2.12).
type reportKind byte

const (
	isInclude reportKind = iota + 1
	isExclude
	toInclude
	toExclude
	allowSources
	blockSources
)

// A report is what a host says of one group. An older message is given as the record
// that means the same (RFC 3376 7.3.2).
type report struct {
	version version
	kind    reportKind
	group   netip.Addr
	sources []netip.Addr
}

// The meanings of the older messages, by their type. IGMP's and MLD's do not overlap.
var olderReports = map[byte]report{
	igmpV1ReportType: {version: igmpV1, kind: isExclude},
	igmpV2ReportType: {version: igmpV2, kind: isExclude},
	igmpLeaveType:    {version: igmpV2, kind: toInclude},
	mldV1ReportType:  {version: igmpV2, kind: isExclude},
	mldDoneType:      {version: igmpV2, kind: toInclude},
}

// parseReports returns nothing for another message, or one that is cut short.
func parseReports(b []byte, ipv6 bool) []report {
	const headerLength = 8
	if len(b) < headerLength || (b[0] >= mldQueryType) != ipv6 {
		return nil
	}
	if b[0] == igmpV3ReportType || b[0] == mldV2ReportType {
		return parseRecords(b[headerLength:], int(binary.BigEndian.Uint16(b[6:])), ipv6)
	}
	r, known := olderReports[b[0]]
	if !known || len(b) < olderLength(ipv6) {
		return nil
	}
	r.group = olderGroup(b, ipv6)
	return []report{r}
}

func parseRecords(b []byte, count int, ipv6 bool) (reports []report) {
	const headerLength, word = 4, 4
	for range count {
		if len(b) < headerLength {
			return nil
		}
		kind := reportKind(b[0])
		auxiliary := int(b[1]) * word
		// The group comes first, and then its sources.
		addrs, rest, ok := cutAddresses(b[headerLength:], 1+int(binary.BigEndian.Uint16(b[2:])), ipv6)
		if !ok || len(rest) < auxiliary {
			return nil
		}
		b = rest[auxiliary:]
		if kind >= isInclude && kind <= blockSources {
			reports = append(reports, report{version: igmpV3, kind: kind, group: addrs[0], sources: addrs[1:]})
		}
	}
	return reports
}
