// Package asn describes ASN.1 values apart from their encoding.
package asn

import "strconv"

// Names lists the alternatives of a CHOICE, or the values of an ENUMERATED, in order.
type Names []string

// Of returns the name at index i, or a made-up one for an unknown extension.
func (n Names) Of(i int) string {
	if i >= 0 && i < len(n) {
		return n[i]
	}
	return "extension-" + strconv.Itoa(i)
}
