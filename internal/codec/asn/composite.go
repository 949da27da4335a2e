package asn

import "fmt"

// Sequence walks a SEQUENCE in which fields calls Present optionals times.
// It has an extension marker if unknown is not nil.
func (w *Walker) Sequence(name string, optionals int, unknown *Additions, fields func()) {
	w.field(name, func() error {
		var additions Additions
		if unknown != nil {
			additions = *unknown
		}
		shape := Shape{Optionals: optionals, Extensible: unknown != nil}
		additions, err := w.codec.Sequence(name, shape, additions, func() error {
			fields()
			return w.err
		})
		if unknown != nil {
			Store(w, unknown, additions)
		}
		return err
	})
}

// Extended walks a SEQUENCE that, in an extensible module, ends with a list of
// non-standard parameters and an extension marker. optionals leaves that list out.
func (w *Walker) Extended(name string, optionals int, e *Extensions, fields func()) {
	if !w.Extensible() {
		w.Sequence(name, optionals, nil, fields)
		return
	}
	w.Sequence(name, optionals+1, &e.Additions, func() {
		fields()
		OptionalList(w, w.module.NonStandard, &e.NonStandard, func(p *NonStandardParameter) { p.Walk(w, "") })
	})
}

// Present reports whether to walk an OPTIONAL field. have says so when encoding.
func (w *Walker) Present(name string, have bool) (present bool) {
	w.field(name, func() (err error) {
		present, err = w.codec.Present(name, have)
		return err
	})
	return present && w.err == nil
}

// Has is Present for an Optional, whose flag it keeps.
func Has[T any](w *Walker, name string, o *Optional[T]) bool {
	present := w.Present(name, o.Present)
	Store(w, &o.Present, present)
	return present
}

// OptionalInt walks an OPTIONAL INTEGER.
func OptionalInt[T Integer](w *Walker, name string, o *Optional[T], r Range) {
	if Has(w, name, o) {
		Int(w, name, &o.Value, r)
	}
}

// List walks a SEQUENCE OF or SET OF. A decoded list grows item by item, so
// the count that a peer claims allocates nothing.
func List[T any](w *Walker, name string, p *[]T, item func(*T)) {
	w.field(name, func() error {
		i := -1
		return w.codec.List(name, len(*p), func() error {
			i++
			if w.decoding {
				var zero T
				*p = append(*p, zero)
			}
			return w.within(step{index: i}, func() { item(&(*p)[i]) })
		})
	})
}

// OptionalList walks an OPTIONAL list, which is absent when nil.
func OptionalList[T any](w *Walker, name string, p *[]T, item func(*T)) {
	if w.Present(name, *p != nil) {
		Store(w, p, []T{})
		List(w, name, p, item)
	}
}

// Choice walks a CHOICE. It sets *p, then calls alternative with the name
// under which to walk the content. An index past c.Names is an unknown
// extension, to be walked with Opaque.
func Choice[T ~uint8 | ~int](w *Walker, name string, p *T, c *Alternatives, alternative func(name string)) {
	check := func(i int) error {
		if i < 0 || (i >= len(c.Names) && !c.Extensible) {
			return fmt.Errorf("alternative %d is outside 0..%d", i, len(c.Names)-1)
		}
		if int(T(i)) != i {
			return fmt.Errorf("extension alternative %d is too large", i)
		}
		return nil
	}
	w.field(name, func() error {
		if err := check(int(*p)); err != nil {
			return err
		}
		return w.codec.Choice(name, int(*p), c, func(i int) error {
			if err := check(i); err != nil {
				return err
			}
			Store(w, p, T(i))
			name := c.Names.Of(i)
			if w.outermost == "" {
				w.outermost = name
			}
			return w.within(step{name: name, index: chosen}, func() { alternative(name) })
		})
	})
}
