package fields

import (
	"fmt"
	"slices"
	"strings"
)

const maxDepth = 200

// Canonical returns the one form of a JSON value that all its formattings share: no space, keys in
// the order of their bytes, and only quotes, backslashes and control characters escaped. Numbers
// keep their digits, so none is rounded.
func Canonical(text []byte) ([]byte, error) {
	in, err := scan(text)
	if err != nil {
		return nil, err
	}
	return in.canonical(make([]byte, 0, len(text)), 0)
}

func (s *scanner) canonical(out []byte, depth int) ([]byte, error) {
	if depth > maxDepth {
		return nil, &Error{Line: s.line, Err: fmt.Errorf("values are nested deeper than the limit of %d", maxDepth)}
	}
	switch s.peek() {
	case '{':
		return s.canonicalObject(out, depth)
	case '[':
		out = append(out, '[')
		empty := len(out)
		err := s.each(func() (err error) {
			if len(out) > empty {
				out = append(out, ',')
			}
			out, err = s.canonical(out, depth+1)
			return err
		})
		return append(out, ']'), err
	case '"':
		text, err := s.scalar()
		return appendQuoted(out, text), err
	default:
		return append(out, s.token()...), nil
	}
}

func (s *scanner) canonicalObject(out []byte, depth int) ([]byte, error) {
	type member struct {
		key            string
		line, from, to int
	}
	var members []member
	var values []byte
	err := s.members(func(key string, line int) (err error) {
		from := len(values)
		values, err = s.canonical(values, depth+1)
		members = append(members, member{key, line, from, len(values)})
		return err
	})
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(members, func(a, b member) int { return strings.Compare(a.key, b.key) })
	out = append(out, '{')
	for i, m := range members {
		if i > 0 {
			if first := members[i-1]; first.key == m.key {
				return nil, &Error{fmt.Sprintf("%.64q", m.key), m.line, repeated(first.line)}
			}
			out = append(out, ',')
		}
		out = append(append(appendQuoted(out, m.key), ':'), values[m.from:m.to]...)
	}
	return append(out, '}'), nil
}

// appendQuoted writes a string that both JSON and TOML read.
func appendQuoted(out []byte, text string) []byte {
	out = append(out, '"')
	for _, c := range []byte(text) {
		switch {
		case c == '"' || c == '\\':
			out = append(out, '\\', c)
		case c < ' ' || c == 0x7f:
			out = fmt.Appendf(out, `\u%04x`, c)
		default:
			out = append(out, c)
		}
	}
	return append(out, '"')
}
