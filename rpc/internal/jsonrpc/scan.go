package jsonrpc

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
)

// MaxDepth bounds the nesting of a request. Evidence, the deepest parameter, needs eight levels.
const MaxDepth = 32

// scanner checks JSON and cuts it into values, without copying any.
type scanner struct {
	data  []byte
	at    int
	depth int
}

func (s *scanner) expected(what string) error {
	if s.at >= len(s.data) {
		return fmt.Errorf("the JSON ends where %s is expected", what)
	}
	return fmt.Errorf("byte %d is %q, where %s is expected", s.at, s.data[s.at], what)
}

// peek skips white space and returns the next byte, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.at < len(s.data); s.at++ {
		if c := s.data[s.at]; c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

// take consumes the very next byte if it is one of set.
func (s *scanner) take(set string) bool {
	for i := range len(set) {
		if s.at < len(s.data) && s.data[s.at] == set[i] {
			s.at++
			return true
		}
	}
	return false
}

func (s *scanner) end() error {
	if s.peek(); s.at < len(s.data) {
		return s.expected("the end")
	}
	return nil
}

// value consumes any one value and returns its text.
func (s *scanner) value() (text []byte, err error) {
	first := s.peek()
	start := s.at
	switch first {
	case '"':
		err = s.text()
	case '{':
		err = s.object(func(_, _ []byte) {})
	case '[':
		err = s.list(']', func() error { _, err := s.value(); return err })
	case 't':
		err = s.word("true")
	case 'f':
		err = s.word("false")
	case 'n':
		err = s.word("null")
	default:
		err = s.number()
	}
	return s.data[start:s.at], err
}

// list consumes an array or an object, from its opening bracket, with item for each element.
func (s *scanner) list(closing byte, item func() error) error {
	if s.depth++; s.depth > MaxDepth {
		return fmt.Errorf("the JSON is nested more than %d deep", MaxDepth)
	}
	s.at++
	for more := s.peek() != closing; more; more = s.take(",") {
		if err := item(); err != nil {
			return err
		}
		s.peek()
	}
	if s.peek() != closing {
		return s.expected(fmt.Sprintf("',' or '%c'", closing))
	}
	s.at++
	s.depth--
	return nil
}

// object consumes an object, and hands member each name, unquoted, with its value's text.
func (s *scanner) object(member func(name, value []byte)) error {
	return s.list('}', func() error {
		if s.peek() != '"' {
			return s.expected("a name in quotes")
		}
		name, err := s.value()
		if err != nil {
			return err
		}
		if s.peek(); !s.take(":") {
			return s.expected("':'")
		}
		value, err := s.value()
		if err == nil {
			member(unquote(name), value)
		}
		return err
	})
}

func (s *scanner) text() error {
	for s.at++; ; {
		at, data := s.at, s.data
		for at+8 <= len(data) && plain(binary.LittleEndian.Uint64(data[at:])) {
			at += 8
		}
		for at < len(data) && data[at] != '"' && data[at] != '\\' && data[at] >= ' ' {
			at++
		}
		s.at = at
		switch {
		case s.take(`"`):
			return nil
		case !s.take(`\`):
			return s.expected("the rest of a string")
		case s.take("u"):
			for range 4 {
				if !s.take("0123456789abcdefABCDEF") {
					return s.expected("a hex digit")
				}
			}
		case !s.take(`"\/bfnrt`):
			return s.expected("an escape")
		}
	}
}

// plain reports whether none of eight bytes is a quote, a backslash or a control character.
// Subtracting n from a byte below 0x80 sets its top bit exactly if it was below n.
func plain(word uint64) bool {
	const each, tops = 0x0101010101010101, 0x8080808080808080
	below := (word - each*' ') | ((word ^ each*'"') - each) | ((word ^ each*'\\') - each)
	return below&^word&tops == 0
}

func (s *scanner) word(word string) error {
	if !bytes.HasPrefix(s.data[s.at:], []byte(word)) {
		return s.expected("a value")
	}
	s.at += len(word)
	return nil
}

func (s *scanner) number() error {
	s.take("-")
	if !s.take("0") && !s.digits() {
		return s.expected("a value")
	}
	if s.take(".") && !s.digits() {
		return s.expected("a digit")
	}
	if s.take("eE") {
		if s.take("+-"); !s.digits() {
			return s.expected("a digit")
		}
	}
	return nil
}

func (s *scanner) digits() bool {
	start := s.at
	for s.at < len(s.data) && s.data[s.at]-'0' <= 9 {
		s.at++
	}
	return s.at > start
}

// unquote returns the contents of a string that the scanner has passed.
func unquote(quoted []byte) []byte {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	var text string
	_ = json.Unmarshal(quoted, &text) // The scanner accepts no string that this refuses.
	return []byte(text)
}
