// Exposed lists the types of internal packages that another module can reach through the importable
// ones, as apidiff names them: ./internal/protocol/membership.Plan. Run it in the root of the module to examine.
//
// Such a type cannot be named from outside, but its fields and methods can be used.
package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"log"
	"os"
	"os/exec"
	"strings"
)

const module = "github.com/shardmint/shardmint"

func main() {
	list := exec.Command("go", "list", "-export", "-deps", "-f", "{{.ImportPath}}\t{{.Export}}", "./...")
	list.Stderr = os.Stderr
	out, err := list.Output()
	if err != nil {
		log.Fatal(err)
	}
	exports := map[string]string{}
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		exports[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	seen := walker{}
	for path, file := range exports {
		if !strings.HasPrefix(path, module) || isInternal(path) || file == "" {
			continue
		}
		pkg, err := packages.Import(path)
		if err != nil {
			log.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			seen.object(pkg.Scope().Lookup(name))
		}
	}
}

func isInternal(path string) bool { return strings.Contains(path+"/", "/internal/") }

// walker holds the types that it has visited.
type walker map[types.Type]bool

func (w walker) object(o types.Object) {
	if field, ok := o.(*types.Var); o.Exported() || ok && field.Embedded() {
		w.walk(o.Type())
	}
}

func (w walker) walk(t types.Type) {
	if t = types.Unalias(t); w[t] {
		return
	}
	w[t] = true
	switch t := t.(type) {
	case *types.Named:
		w.named(t)
	case *types.Struct:
		for field := range t.Fields() {
			w.object(field)
		}
	case *types.Interface:
		for embedded := range t.EmbeddedTypes() {
			w.walk(embedded)
		}
		for method := range t.Methods() {
			w.object(method)
		}
	case *types.Signature:
		w.walk(t.Params())
		w.walk(t.Results())
	case *types.Tuple:
		for v := range t.Variables() {
			w.walk(v.Type())
		}
	case *types.Map:
		w.walk(t.Key())
		w.walk(t.Elem())
	case interface{ Elem() types.Type }:
		w.walk(t.Elem())
	}
}

func (w walker) named(t *types.Named) {
	for argument := range t.TypeArgs().Types() {
		w.walk(argument)
	}
	pkg := t.Obj().Pkg()
	if pkg == nil || !strings.HasPrefix(pkg.Path(), module) {
		return
	}
	if isInternal(pkg.Path()) {
		fmt.Printf(".%s.%s\n", strings.TrimPrefix(pkg.Path(), module), t.Obj().Name())
	}
	w.walk(t.Underlying())
	for method := range t.Methods() {
		w.object(method)
	}
}
