//go:build compat

package compat

import (
	"go/ast"
	"go/constant"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/tools/go/packages"

	"github.com/mapgw/mapgw/internal/testbed/lab/rig"
)

const (
	module      = "github.com/mapgw/mapgw"
	mainPackage = module + "/cmd/mapgw"
)

// loaded has the packages of each source directory, since type checking takes seconds.
var loaded = struct {
	sync.Mutex
	bySource map[string][]*packages.Package
}{bySource: map[string][]*packages.Package{}}

// packages returns the version's own packages, without their tests.
func (v version) packages(t *testing.T) []*packages.Package {
	t.Helper()
	loaded.Lock()
	defer loaded.Unlock()
	if all, ok := loaded.bySource[v.source]; ok {
		return all
	}
	all, err := packages.Load(&packages.Config{
		Mode:       packages.LoadSyntax,
		Dir:        v.source,
		Env:        append(os.Environ(), "GOWORK=off"),
		BuildFlags: []string{"-buildvcs=false"},
	}, "./...")
	rig.Must(t, err)
	for _, p := range all {
		if len(p.Errors) > 0 {
			t.Fatalf("%s of %s: %v", p.PkgPath, v.name, p.Errors)
		}
	}
	loaded.bySource[v.source] = all
	return all
}

// inspectProgram visits the syntax of every package of the module that is part of mapgw.
func (v version) inspectProgram(t *testing.T, visit func(*packages.Package, ast.Node)) {
	t.Helper()
	all := v.packages(t)
	i := slices.IndexFunc(all, func(p *packages.Package) bool { return p.PkgPath == mainPackage })
	if i < 0 {
		t.Fatalf("%s has no package %s", v.name, mainPackage)
	}
	for p := range packages.Postorder(all[i : i+1]) {
		if !strings.HasPrefix(p.PkgPath, module+"/") {
			continue
		}
		for _, file := range p.Syntax {
			for node := range ast.Preorder(file) {
				visit(p, node)
			}
		}
	}
}

// constantString is the value of a node that is a constant string, and otherwise empty.
func constantString(p *packages.Package, node ast.Node) string {
	expression, ok := node.(ast.Expr)
	if !ok {
		return ""
	}
	value := p.TypesInfo.Types[expression].Value
	if value == nil || value.Kind() != constant.String {
		return ""
	}
	return constant.StringVal(value)
}
