package manual

import (
	"fmt"
	"go/ast"
	"go/build"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	root   = "../.."
	module = "github.com/mapgw/mapgw/"
)

// A source finds the module's declarations, unexported ones too. It compiles nothing,
// and reads a package only when asked for it.
type source struct {
	files    *token.FileSet
	paths    map[string][]string       // import paths, by the name that the pages use
	packages map[string]*types.Package // by import path
}

func newSource(t *testing.T) *source {
	t.Helper()
	s := &source{files: token.NewFileSet(), paths: map[string][]string{}, packages: map[string]*types.Package{}}
	err := filepath.WalkDir(root, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || name == root {
			return err
		}
		folder := strings.TrimPrefix(name, root+"/")
		if strings.HasPrefix(folder, ".") || slices.Contains([]string{"bin", "test", "testdata"}, entry.Name()) {
			return fs.SkipDir
		}
		if files, _ := filepath.Glob(name + "/*.go"); len(files) > 0 {
			s.paths[packageName(folder)] = append(s.paths[packageName(folder)], module+folder)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// packageName is what the pages call the package in a folder.
func packageName(folder string) string {
	if folder == "map" {
		return "mapnet"
	}
	return path.Base(folder)
}

// lookUp finds a declaration such as engine.quotaMax.
func (s *source) lookUp(qualified string) (types.Object, error) {
	packageName, name, _ := strings.Cut(qualified, ".")
	paths := s.paths[packageName]
	if len(paths) != 1 {
		return nil, fmt.Errorf("%s: %d packages are named %s, want 1", qualified, len(paths), packageName)
	}
	pkg, err := s.Import(paths[0])
	if err != nil {
		return nil, err
	}
	object := pkg.Scope().Lookup(name)
	if object == nil {
		return nil, fmt.Errorf("%s does not declare %s", paths[0], name)
	}
	return object, nil
}

// Import implements [types.Importer]. For speed it reads, of other modules, only the two
// packages that limits are written with. The type errors that follow are ignored: a
// constant that depends on one has an unknown value, which no row matches.
func (s *source) Import(importPath string) (*types.Package, error) {
	if pkg := s.packages[importPath]; pkg != nil {
		return pkg, nil
	}
	folder, ours := strings.CutPrefix(importPath, module)
	switch {
	case ours:
		folder = filepath.Join(root, folder)
	case importPath == "time", importPath == "math":
		folder = filepath.Join(build.Default.GOROOT, "src", importPath)
	default:
		return nil, fmt.Errorf("%s is not read", importPath)
	}
	files, err := s.parse(folder)
	if err != nil {
		return nil, err
	}
	checker := types.Config{Importer: s, IgnoreFuncBodies: true, Error: func(error) {}}
	pkg, _ := checker.Check(importPath, s.files, files, nil)
	s.packages[importPath] = pkg
	return pkg, nil
}

func (s *source) parse(folder string) ([]*ast.File, error) {
	pkg, err := build.ImportDir(folder, 0)
	if err != nil {
		return nil, err
	}
	var files []*ast.File
	for _, name := range pkg.GoFiles {
		file, err := parser.ParseFile(s.files, filepath.Join(folder, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	return files, nil
}
