package asn

// Optional is an OPTIONAL field. The zero value is absent.
type Optional[T any] struct {
	Value   T
	Present bool
}

// Some returns a present field.
func Some[T any](v T) Optional[T] { return Optional[T]{Value: v, Present: true} }

// Additions holds the fields that a later edition put after a SEQUENCE's
// extension marker, each still encoded. A nil element is an absent field.
type Additions [][]byte
