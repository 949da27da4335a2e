//go:build compat

package compat

import (
	"go/types"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
)

// apidiff judges a public type by its exported fields and methods, so the internal
// type that it is defined over may move or be renamed. An internal type that a
// signature shows is held to its name and path.
func TestTheGoAPIHasNoIncompatibleChange(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		report := apidiff.ModuleChanges(old.publicAPI(t), today.publicAPI(t))
		for _, change := range report.Changes {
			if !change.Compatible {
				t.Error(change.Message)
			}
		}
	})
}

// apidiff looks at one package at a time, and would not see that a *mapnet.Node
// had ceased to be an mcs.Transport.
func TestPublicTypesStillImplementPublicInterfaces(t *testing.T) {
	eachRelease(t, func(t *testing.T, old version) {
		expectKept(t, implementations(old.publicAPI(t)), implementations(today.publicAPI(t)))
	})
}

// publicAPI has the packages that another module can import.
func (v version) publicAPI(t *testing.T) *apidiff.Module {
	t.Helper()
	api := &apidiff.Module{Path: module}
	for _, p := range v.packages(t) {
		folders := strings.Split(strings.TrimPrefix(p.PkgPath, module+"/"), "/")
		forTests := folders[0] == "test"
		if p.Name != "main" && !forTests && !slices.Contains(folders, "internal") {
			api.Packages = append(api.Packages, p.Types)
		}
	}
	if len(api.Packages) == 0 {
		t.Fatalf("%s has no public package", v.name)
	}
	return api
}

func implementations(api *apidiff.Module) facts {
	exported := exportedTypes(api)
	found := facts{}
	for interfaceName, candidate := range exported {
		wanted, ok := candidate.Underlying().(*types.Interface)
		if !ok {
			continue
		}
		for name, typ := range exported {
			if types.Implements(typ, wanted) {
				found.add("%s implements %s", name, interfaceName)
			}
			if types.Implements(types.NewPointer(typ), wanted) {
				found.add("*%s implements %s", name, interfaceName)
			}
		}
	}
	return found
}

func exportedTypes(api *apidiff.Module) map[string]types.Type {
	byName := map[string]types.Type{}
	for _, p := range api.Packages {
		for _, name := range p.Scope().Names() {
			if object, ok := p.Scope().Lookup(name).(*types.TypeName); ok && object.Exported() {
				byName[p.Name()+"."+name] = object.Type()
			}
		}
	}
	return byName
}
