// Package fields fills structs from JSON and TOML that people edit by hand. It forgives what
// cannot change the meaning, such as stray spaces and quotes around a number. It never overlooks a
// key: one that is unknown or repeated is an error that names the line.
package fields

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
)

// Error is a fault in one field.
type Error struct {
	// Path names the field, as in "miners[2].power". It is empty for a fault of syntax.
	Path string
	// Line is 0 if it is not known.
	Line int
	Err  error
}

// Errorf returns an error about the field at path.
func Errorf(path, format string, args ...any) error {
	return &Error{Path: path, Err: fmt.Errorf(format, args...)}
}

func (e *Error) Error() string {
	text := e.Err.Error()
	if e.Path != "" {
		text = e.Path + ": " + text
	}
	if e.Line > 0 {
		text = fmt.Sprintf("line %d: %s", e.Line, text)
	}
	return text
}

func (e *Error) Unwrap() error { return e.Err }

// UnknownKey is the fault of a key that names no field.
type UnknownKey struct {
	// Path ends in Name.
	Path, Name string
	// Advice goes by spelling. A caller that knows what the key means may replace it.
	Advice string
}

func (u *UnknownKey) Error() string { return fmt.Sprintf("unknown key %.64q; %s", u.Name, u.Advice) }

// Lines holds the line on which each path was set.
type Lines map[string]int

// InFile adds the file to an error and, if it is about a field that the file sets, the line.
func (l Lines) InFile(file string, err error) error {
	var fault *Error
	if errors.As(err, &fault) {
		if fault.Line == 0 {
			fault.Line = l[fault.Path]
		}
		if fault.Line > 0 {
			return fmt.Errorf("%s, %w", file, err)
		}
	}
	return fmt.Errorf("%s: %w", file, err)
}

// note records where a key is set, and refuses a second time.
func (l Lines) note(path string, line int) error {
	if first, twice := l[path]; twice {
		return &Error{path, line, repeated(first)}
	}
	l[path] = line
	return nil
}

func repeated(firstLine int) error {
	return fmt.Errorf("duplicate key, first set on line %d; keep one of the two", firstLine)
}

// Field is a struct's field under the name that files give it.
type Field struct {
	Path  string
	Value reflect.Value
	Tag   reflect.StructTag
}

// Of returns the fields of the struct that pointer points to, named by a tag. A nested struct is
// followed by its own fields.
func Of(pointer any, tag string) []Field {
	return Field{Value: reflect.ValueOf(pointer).Elem()}.descendants(tag)
}

// IsGroup reports whether the field holds other fields and no value of its own.
func (f Field) IsGroup() bool {
	return f.Value.Kind() == reflect.Struct && !f.readsText()
}

// Name returns the last part of the path.
func (f Field) Name() string { return f.Path[strings.LastIndexByte(f.Path, '.')+1:] }

func (f Field) children(tag string) []Field {
	var all []Field
	for i := range f.Value.NumField() {
		member := f.Value.Type().Field(i)
		if name, _, _ := strings.Cut(member.Tag.Get(tag), ","); name != "" {
			all = append(all, Field{join(f.Path, name), f.Value.Field(i), member.Tag})
		}
	}
	return all
}

func (f Field) descendants(tag string) []Field {
	var all []Field
	for _, child := range f.children(tag) {
		all = append(all, child)
		if child.IsGroup() {
			all = append(all, child.descendants(tag)...)
		}
	}
	return all
}

// child finds a key of a group. root is searched for a key that is only in the wrong place.
func (f Field) child(name, tag string, root Field, line int) (Field, error) {
	name = trim(name)
	var names []string
	for _, child := range f.children(tag) {
		if child.Name() == name {
			return child, nil
		}
		names = append(names, child.Name())
	}
	nearest, distance := Nearest(name, names)
	hint := fmt.Sprintf("the nearest valid name is %q", nearest)
	if distance > 2 {
		for _, other := range root.descendants(tag) {
			if other.Name() != name {
				continue
			}
			hint = "it belongs at the top of the file, outside any section"
			if group, nested := strings.CutSuffix(other.Path, "."+name); nested {
				hint = fmt.Sprintf("it belongs under %q", group)
			}
			break
		}
	}
	return Field{}, &Error{f.Path, line, &UnknownKey{join(f.Path, name), name, hint}}
}

func join(path, name string) string {
	if path == "" {
		return name
	}
	return path + "." + name
}

// Nearest returns the candidate that the fewest one-letter edits make of name, and their number.
// Case does not count.
func Nearest(name string, candidates []string) (nearest string, edits int) {
	name = strings.ToLower(name[:min(len(name), 128)])
	for i, candidate := range candidates {
		if d := editDistance(name, strings.ToLower(candidate)); i == 0 || d < edits {
			nearest, edits = candidate, d
		}
	}
	return nearest, edits
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
