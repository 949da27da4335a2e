package config

import (
	"errors"
	"fmt"
	"strconv"
)

// A value converts between a field and what the TOML library decodes and encodes.
type value struct {
	set func(v any) error
	get func() any // nil if the field is unset
}

// An elementError is a fault in one element of an array, which has its own line.
type elementError struct {
	index int
	error
}

func boolean(p *bool) value {
	return value{
		set: func(v any) error {
			b, ok := v.(bool)
			if !ok {
				return mismatch("true or false", v)
			}
			*p = b
			return nil
		},
		get: func() any { return *p },
	}
}

// number is an integer whose zero is unset.
func number(p *int, parse func(string) (int64, error), least, most int64) value {
	v := integer(p, parse, least, most)
	v.get = func() any {
		if *p == 0 {
			return nil
		}
		return *p
	}
	return v
}

// integer takes a TOML integer, or a string that parse turns into one.
func integer(p *int, parse func(string) (int64, error), least, most int64) value {
	return value{
		set: func(v any) (err error) {
			var n int64
			switch v := v.(type) {
			case int64:
				n = v
			case string:
				n, err = parse(v)
				if err != nil {
					return err
				}
			default:
				return mismatch("a whole number", v)
			}
			if n < least || n > most {
				return fmt.Errorf("%d is out of range (want %d to %d)", n, least, most)
			}
			*p = int(n)
			return nil
		},
		get: func() any { return *p },
	}
}

func scalar[T any](p *T, parse func(string) (T, error), format func(T) string) value {
	return value{
		set: func(v any) error {
			s, ok := v.(string)
			if !ok {
				return mismatch("text in quotes, such as "+strconv.Quote(format(*p)), v)
			}
			parsed, err := parse(s)
			if err == nil {
				*p = parsed
			}
			return err
		},
		get: func() any { return format(*p) },
	}
}

// optional is a scalar that empty text leaves unset.
func optional[T comparable](p *T, parse func(string) (T, error), format func(T) string) value {
	var zero T
	return value{
		set: func(v any) (err error) {
			s, ok := v.(string)
			if !ok {
				return mismatch("text in quotes", v)
			}
			if s != "" {
				*p, err = parse(s)
			}
			return err
		},
		get: func() any {
			if *p == zero {
				return nil
			}
			return format(*p)
		},
	}
}

func list[T any](p *[]T, parse func(string) (T, error), format func(T) string) value {
	return value{
		set: func(v any) error {
			elements, ok := v.([]any)
			if !ok {
				return mismatch(`a list, such as ["a", "b"]`, v)
			}
			for i, element := range elements {
				s, ok := element.(string)
				if !ok {
					return elementError{i, mismatch("text in quotes", element)}
				}
				parsed, err := parse(s)
				if err != nil {
					return elementError{i, err}
				}
				*p = append(*p, parsed)
			}
			return nil
		},
		get: func() any {
			if len(*p) == 0 {
				return nil
			}
			var texts []string
			for _, element := range *p {
				texts = append(texts, format(element))
			}
			return texts
		},
	}
}

// oneOrMore is a list that replaces its default, and whose only element needs no brackets.
func oneOrMore[T any](p *[]T, parse func(string) (T, error), format func(T) string) value {
	all := list(p, parse, format)
	return value{
		set: func(v any) error {
			if s, ok := v.(string); ok {
				one, err := parse(s)
				*p = []T{one}
				return err
			}
			if elements, ok := v.([]any); !ok || len(elements) == 0 {
				return mismatch("text in quotes, or a list of at least one", v)
			}
			*p = nil
			return all.set(v)
		},
		get: func() any {
			if len(*p) == 1 {
				return format((*p)[0])
			}
			return all.get()
		},
	}
}

func mismatch(want string, found any) error {
	var kind string
	switch found := found.(type) {
	case string:
		kind = "the text " + strconv.Quote(found)
	case int64, float64:
		kind = fmt.Sprint("the number ", found)
	case bool:
		kind = strconv.FormatBool(found)
	case []any:
		kind = "a list"
		if len(found) == 0 {
			kind = "an empty list"
		}
	case map[string]any:
		kind = "a table"
	default:
		kind = "a date or time"
	}
	return errors.New("want " + want + ", found " + kind)
}

func asIs(s string) string { return s }

func stringOf[T fmt.Stringer](v T) string { return v.String() }
