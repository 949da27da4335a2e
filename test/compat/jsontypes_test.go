//go:build compat

package compat

import (
	"cmp"
	"go/ast"
	"go/types"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// Go names and packages may change, so each document of the release is matched with
// the most similar one of today's. This covers the fields that only a rare state
// shows. TestJSONOutputKeepsItsFields checks which document each command prints.
func TestEveryJSONFieldIsKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		released := old.jsonDocuments(t)
		if len(released) == 0 {
			t.Fatal("found no JSON in the release")
		}
		current := today.jsonDocuments(t)
		for place, fields := range released {
			t.Run(place, func(t *testing.T) { expectKept(t, fields, fields.closest(current)) })
		}
	})
}

// closest returns the document that lacks the fewest of the facts.
func (f facts) closest(documents map[string]facts) facts {
	return slices.MinFunc(slices.Collect(maps.Values(documents)), func(a, b facts) int {
		return cmp.Compare(len(f.missingFrom(a)), len(f.missingFrom(b)))
	})
}

// jsonDocuments describes each struct that has JSON tags and is no field of another,
// under the place where it is declared.
func (v version) jsonDocuments(t *testing.T) map[string]facts {
	t.Helper()
	tagged := map[*types.Struct]string{}
	v.inspectProgram(t, func(p *packages.Package, node ast.Node) {
		syntax, ok := node.(*ast.StructType)
		if !ok {
			return
		}
		if s, ok := p.TypesInfo.TypeOf(syntax).(*types.Struct); ok && hasJSONTag(s) {
			tagged[s] = strings.TrimPrefix(p.Fset.Position(node.Pos()).String(), v.source+"/")
		}
	})
	nested := map[*types.Struct]bool{}
	documents := map[string]facts{}
	for s, place := range tagged {
		walk := jsonWalk{fields: facts{}, nested: nested}
		walk.object("", s)
		documents[place] = walk.fields
	}
	for s := range nested {
		delete(documents, tagged[s])
	}
	return documents
}

func hasJSONTag(s *types.Struct) bool {
	for i := range s.NumFields() {
		if reflect.StructTag(s.Tag(i)).Get("json") != "" {
			return true
		}
	}
	return false
}

const alwaysPresent = " is always present"

// A jsonWalk works out what encoding/json makes of a type.
type jsonWalk struct {
	fields facts
	nested map[*types.Struct]bool // the structs found within others
	open   []*types.Struct        // those being described, to end a recursive type
}

func (w jsonWalk) object(path string, s *types.Struct) {
	if slices.Contains(w.open, s) {
		return
	}
	w.open = append(slices.Clip(w.open), s)
	for name, field := range w.members(s) {
		at := path + "." + name
		if !field.has("omitempty") && !field.has("omitzero") {
			w.fields.add("%s", at+alwaysPresent)
		}
		if field.has("string") {
			w.fields.add("%s is a string", at)
		} else {
			w.value(at, field.typ)
		}
	}
}

func (w jsonWalk) value(path string, typ types.Type) {
	if marshalText, _, _ := types.LookupFieldOrMethod(typ, true, nil, "MarshalText"); marshalText != nil {
		w.fields.add("%s is a string", path)
		return
	}
	switch typ := typ.Underlying().(type) {
	case *types.Pointer:
		w.value(path, typ.Elem())
	case *types.Struct:
		w.nested[typ] = true
		w.fields.add("%s is an object", path)
		w.object(path, typ)
	case *types.Map:
		w.value(path+".*", typ.Elem())
	case *types.Array:
		w.value(path+"[]", typ.Elem())
	case *types.Slice:
		if types.Identical(typ.Elem(), types.Typ[types.Byte]) {
			w.fields.add("%s is base64", path)
		} else {
			w.value(path+"[]", typ.Elem())
		}
	case *types.Basic:
		w.fields.add("%s is %s", path, jsonKind(typ))
	default:
		w.fields.add("%s is of any kind", path)
	}
}

func jsonKind(typ *types.Basic) string {
	switch info := typ.Info(); {
	case info&types.IsBoolean != 0:
		return "a boolean"
	case info&types.IsInteger != 0:
		return "an integer"
	case info&types.IsString != 0:
		return "a string"
	default:
		return "a number"
	}
}

// A member is a field of a JSON object.
type member struct {
	typ     types.Type
	options []string
}

func (m member) has(option string) bool { return slices.Contains(m.options, option) }

// members gives a struct's own fields and those of the structs that it embeds.
// Of the fields that share a name the shallowest wins, and a tie hides them all.
func (w jsonWalk) members(s *types.Struct) map[string]member {
	found := map[string]member{}
	taken := map[string]bool{}
	level := []*types.Struct{s}
	for len(level) > 0 {
		named, embedded := fieldsOf(level)
		for name, rivals := range named {
			if !taken[name] && len(rivals) == 1 {
				found[name] = rivals[0]
			}
			taken[name] = true
		}
		for _, inner := range embedded {
			w.nested[inner] = true
		}
		level = embedded
	}
	return found
}

func fieldsOf(structs []*types.Struct) (named map[string][]member, embedded []*types.Struct) {
	named = map[string][]member{}
	for _, s := range structs {
		for i := range s.NumFields() {
			field := s.Field(i)
			tag := reflect.StructTag(s.Tag(i)).Get("json")
			name, options, _ := strings.Cut(tag, ",")
			if inner := embeddedStruct(field); inner != nil && name == "" {
				embedded = append(embedded, inner)
			} else if field.Exported() && tag != "-" {
				name = cmp.Or(name, field.Name())
				named[name] = append(named[name], member{field.Type(), strings.Split(options, ",")})
			}
		}
	}
	return named, embedded
}

// embeddedStruct is nil for any other field.
func embeddedStruct(field *types.Var) *types.Struct {
	if !field.Embedded() {
		return nil
	}
	typ := field.Type().Underlying()
	if pointer, ok := typ.(*types.Pointer); ok {
		typ = pointer.Elem().Underlying()
	}
	s, _ := typ.(*types.Struct)
	return s
}
