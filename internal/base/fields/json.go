package fields

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"unicode/utf8"
)

// DecodeJSON fills the struct that pointer points to, by its json tags. A key that is absent or
// null leaves its field as it was, unless the field has the tag required:"true". A json.RawMessage
// gets the canonical form of its value.
func DecodeJSON(text []byte, pointer any) (Lines, error) { return Aliases{}.DecodeJSON(text, pointer) }

// Aliases maps the path of a key that other programs write to the name of the field beside it that
// takes its value, or to "" if the value has no effect.
type Aliases map[string]string

// DecodeJSON is the function of that name, with these aliases.
func (a Aliases) DecodeJSON(text []byte, pointer any) (Lines, error) {
	in, err := scan(text)
	if err != nil {
		return nil, err
	}
	d := jsonDecoder{in, Field{Value: reflect.ValueOf(pointer).Elem()}, Lines{}, a}
	return d.lines, d.value(d.root)
}

type jsonDecoder struct {
	*scanner
	root    Field
	lines   Lines
	aliases Aliases
}

func (d jsonDecoder) value(f Field) error {
	first := d.peek()
	line := d.line
	if raw, ok := f.Value.Addr().Interface().(*json.RawMessage); ok && first != 'n' {
		var err error
		*raw, err = d.canonical(nil, 0)
		return err
	}
	switch {
	case first == '{' && f.IsGroup():
		return d.object(f)
	case first == '[' && f.isList():
		f.Value.SetZero()
		return d.each(func() error {
			item := f.grow()
			d.lines[item.Path] = d.line
			return d.value(item)
		})
	case first == '{' || first == '[' || first == 'n' && (f.Path == "" || strings.HasSuffix(f.Path, "]")):
		return &Error{f.Path, line, f.wrongShape()}
	}
	text, err := d.scalar()
	if err != nil || first == 'n' {
		return err
	}
	if err := f.Set(text); err != nil {
		return &Error{f.Path, line, err}
	}
	return nil
}

func (d jsonDecoder) object(f Field) error {
	line, given := d.line, map[string]bool{}
	err := d.members(func(key string, line int) error {
		if name, aliased := d.aliases[join(f.Path, trim(key))]; aliased && name == "" {
			_, err := d.canonical(nil, 0)
			return err
		} else if aliased {
			key = name
		}
		child, err := f.child(key, "json", d.root, line)
		if err != nil {
			return err
		}
		if err := d.lines.note(child.Path, line); err != nil {
			return err
		}
		given[child.Path] = d.peek() != 'n'
		return d.value(child)
	})
	if err != nil {
		return err
	}
	for _, child := range f.children("json") {
		if child.Tag.Get("required") == "true" && !given[child.Path] {
			return &Error{f.Path, line, fmt.Errorf("the key %q is missing; add it", child.Name())}
		}
	}
	return nil
}

// scanner walks JSON that is known to be valid. Unlike package json's tokens it knows its line,
// and it is quick on the large state of an application.
type scanner struct {
	rest []byte
	line int
}

func scan(text []byte) (*scanner, error) {
	if json.Valid(text) && utf8.Valid(text) {
		return &scanner{text, 1}, nil
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errors.New("it is empty; expected JSON")
	}
	var syntax *json.SyntaxError
	if !errors.As(json.Unmarshal(text, new(json.RawMessage)), &syntax) {
		return nil, errors.New("it is not UTF-8 text")
	}
	at := max(int(syntax.Offset)-1, 0)
	return nil, &Error{Line: lineAt(text, at), Err: fmt.Errorf("not valid JSON: %s", explain(syntax, text[:at], text[at:]))}
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }

// explain names the slips that people make when they edit JSON.
func explain(syntax *json.SyntaxError, before, after []byte) string {
	switch r, _ := utf8.DecodeRune(after); {
	case strings.HasPrefix(syntax.Error(), "unexpected end"):
		return "it ends too early; it may have been cut short"
	case (r == '}' || r == ']') && bytes.HasSuffix(bytes.TrimSpace(before), []byte(",")):
		return fmt.Sprintf("remove the comma before %q", r)
	case r == '`':
		return "a Markdown fence (```) was copied with it; remove that line"
	case r == '/' || r == '#':
		return "JSON has no comments; remove this one"
	case r == '\'' || r >= utf8.RuneSelf:
		return fmt.Sprintf(`%#U cannot stand here; use plain spaces and straight double quotes (")`, r)
	default:
		return syntax.Error()
	}
}

// peek skips to the next value or closing bracket, and returns its first byte.
func (s *scanner) peek() byte {
	for ; ; s.rest = s.rest[1:] {
		switch c := s.rest[0]; c {
		case '\n':
			s.line++
		case ' ', '\t', '\r', ',', ':':
		default:
			return c
		}
	}
}

// each calls item for each element of the array or object that comes next.
func (s *scanner) each(item func() error) error {
	s.rest = s.rest[1:]
	for c := s.peek(); c != ']' && c != '}'; c = s.peek() {
		if err := item(); err != nil {
			return err
		}
	}
	s.rest = s.rest[1:]
	return nil
}

// members reads each key of the object that comes next, and has value read what follows it.
func (s *scanner) members(value func(key string, line int) error) error {
	return s.each(func() error {
		key, err := s.scalar()
		if err != nil {
			return err
		}
		return value(key, s.line)
	})
}

// token reads a string with its quotes, a number, true, false or null.
func (s *scanner) token() []byte {
	end := 1
	if s.rest[0] == '"' {
		for ; s.rest[end] != '"'; end++ {
			if s.rest[end] == '\\' {
				end++
			}
		}
		end++
	} else if end = bytes.IndexAny(s.rest, " \t\r\n,]}"); end < 0 {
		end = len(s.rest)
	}
	token := s.rest[:end]
	s.rest = s.rest[end:]
	return token
}

// scalar reads a token and takes away its quotes.
func (s *scanner) scalar() (string, error) {
	token := s.token()
	switch {
	case token[0] != '"':
		return string(token), nil
	case bytes.IndexByte(token, '\\') < 0:
		return string(token[1 : len(token)-1]), nil
	}
	var text string
	err := json.Unmarshal(token, &text)
	// Package json silently puts U+FFFD in place of half a surrogate pair.
	written := bytes.Count(token, []byte("\ufffd")) + bytes.Count(bytes.ToLower(token), []byte(`\ufffd`))
	if err != nil || strings.Count(text, "\ufffd") > written {
		return "", &Error{Line: s.line, Err: errors.New(`a \u escape is half of a character; complete or remove it`)}
	}
	return text, nil
}
