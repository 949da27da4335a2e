package manual

import (
	"go/types"
	"testing"
)

func TestGlossaryNamesRealTypes(t *testing.T) {
	src := newSource(t)
	for _, row := range rows(t, "glossary.md", 4) {
		term := row[0]
		names := codeSpans(row[3])
		if len(names) == 0 && row[3] != "" {
			t.Errorf("%s: write the type %s in backquotes", term, row[3])
		}
		for _, name := range names {
			object, err := src.lookUp(name)
			if err != nil {
				t.Errorf("%s: %v", term, err)
			} else if _, isType := object.(*types.TypeName); !isType {
				t.Errorf("%s: %s is not a type", term, name)
			}
		}
	}
}
