package jsonrpc

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"github.com/shardmint/shardmint/crypto"
)

const maxParams = 5

// Args are a call's parameters. A getter returns the zero value for one that is absent or
// malformed; Err reports the first that was malformed.
type Args struct {
	names  []string
	values [maxParams][]byte
	uri    bool
	err    error
}

// Args matches the call's parameters, by name or by position, with those of its method. Like
// CometBFT it ignores other names.
func (c *Call) Args(names []string) Args {
	a := Args{names: names, uri: c.form != nil}
	s := scanner{data: c.params} // Parse has checked it, so scanning cannot fail.
	switch first := s.peek(); {
	case a.uri:
		for i, name := range names {
			a.values[i] = []byte(c.form.Get(name))
		}
	case first == '{':
		_ = s.object(func(name, value []byte) {
			for i := range names {
				if names[i] == string(name) {
					a.values[i] = value
				}
			}
		})
	case first == '[':
		count := 0
		_ = s.list(']', func() error {
			value, err := s.value()
			if count++; count <= len(names) {
				a.values[count-1] = value
			}
			return err
		})
		if count > len(names) {
			a.Fail("params", fmt.Sprintf("has %d values, and the method takes %d: %v", count, len(names), names))
		}
	case first != 0 && first != 'n':
		a.Fail("params", "must be an object or an array")
	}
	return a
}

// Err returns the first fault that the getters met.
func (a *Args) Err() error { return a.err }

// Fail records that a parameter is malformed.
func (a *Args) Fail(name, fault string) {
	if a.err == nil {
		a.err = &Error{codeParams, "Invalid params", name + " " + fault}
	}
}

// Raw returns a parameter as it was written, or nil if it is absent.
func (a *Args) Raw(name string) []byte {
	value := a.values[slices.Index(a.names, name)]
	if len(value) == 0 || string(value) == "null" {
		return nil
	}
	return value
}

// Require records a fault if the parameter is absent.
func (a *Args) Require(name string) {
	if a.Raw(name) == nil {
		a.Fail(name, "is required")
	}
}

// bare returns a parameter without its quotes, and whether it had any.
func (a *Args) bare(name string) (text []byte, quoted bool) {
	raw := a.Raw(name)
	if raw == nil || raw[0] != '"' {
		return raw, false
	}
	if s := (scanner{data: raw}); a.uri && (s.text() != nil || s.at != len(raw)) {
		a.Fail(name, `is not a well-formed "string"; escape quotes and backslashes in it, or use 0xHEX`)
		return nil, true
	}
	return unquote(raw), true
}

// Int reads a whole number, quoted or not, and reports whether one was given.
func (a *Args) Int(name string) (n int64, given bool) {
	text, _ := a.bare(name)
	if text == nil {
		return 0, false
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	if err != nil {
		a.Fail(name, fmt.Sprintf("must be a whole number, not %.40q", text))
		return 0, false
	}
	return n, true
}

// Bool reads true or false.
func (a *Args) Bool(name string) bool {
	text, _ := a.bare(name)
	if text != nil && string(text) != "true" && string(text) != "false" {
		a.Fail(name, fmt.Sprintf("must be true or false, not %.40q", text))
	}
	return string(text) == "true"
}

// String reads text. In a URI it may also be 0xHEX, or have no quotes.
func (a *Args) String(name string) string {
	text, quoted := a.bare(name)
	switch {
	case quoted || text == nil:
	case !a.uri:
		a.Fail(name, "must be a string")
	case hasHexPrefix(text):
		text = a.unhex(name, text)
	}
	return string(text)
}

// Strings reads a JSON array of strings.
func (a *Args) Strings(name string) (list []string) {
	if raw := a.Raw(name); raw != nil && json.Unmarshal(raw, &list) != nil {
		a.Fail(name, `must be a list of strings, such as ["a","b"]`)
	}
	return list
}

// Tx reads the parameter of that name. It is required, but may be null, as Go writes an empty one.
func (a *Args) Tx() []byte {
	if string(a.values[slices.Index(a.names, "tx")]) != "null" {
		a.Require("tx")
	}
	return a.Base64("tx")
}

// Base64 reads bytes that are base64 in JSON, and "text" or 0xHEX in a URI.
func (a *Args) Base64(name string) []byte {
	text, encoded := a.binary(name, "base64")
	if !encoded {
		return text
	}
	data, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		a.Fail(name, "must be base64: "+err.Error())
	}
	return data
}

// Hex reads bytes that are hex in JSON, and "text" or 0xHEX in a URI.
func (a *Args) Hex(name string) []byte {
	text, encoded := a.binary(name, "hex")
	if !encoded {
		return text
	}
	return a.unhex(name, text)
}

// binary returns the bytes of a URI parameter or of a list of numbers, or a JSON parameter's text,
// which is still encoded.
func (a *Args) binary(name, encoding string) (data []byte, encoded bool) {
	text, quoted := a.bare(name)
	switch {
	case quoted || text == nil:
		return text, !a.uri
	case text[0] == '[':
		if json.Unmarshal(text, &data) != nil {
			a.Fail(name, "must have only numbers from 0 to 255 in its list")
		}
		return data, false
	case !a.uri:
		a.Fail(name, "must be a string of "+encoding)
	case hasHexPrefix(text):
		return a.unhex(name, text), false
	default:
		a.Fail(name, `must be "text" in double quotes, or 0xHEX`)
	}
	return nil, false
}

// Hash reads a required hash.
func (a *Args) Hash(name string) crypto.Hash {
	a.Require(name)
	hash, ok := a.AnyHash(name)
	if !ok {
		a.Fail(name, hashForms)
	}
	return hash
}

const hashForms = "must be 32 bytes, as 64 hex digits or in base64"

// AnyHash reads bytes, and reports whether they are as many as a hash has. CometBFT wants hex for
// some hashes and base64 for others; no hash reads as both, so either will do.
func (a *Args) AnyHash(name string) (hash crypto.Hash, ok bool) {
	text, quoted := a.bare(name)
	var readings [][]byte
	if data, err := hex.AppendDecode(nil, trimHexPrefix(text)); err == nil {
		readings = append(readings, data)
	}
	if data, err := base64.StdEncoding.AppendDecode(nil, text); err == nil {
		readings = append(readings, data)
	}
	if quoted && a.uri || !quoted && bytes.HasPrefix(text, []byte("[")) {
		readings = append(readings, a.Base64(name))
	}
	for _, data := range readings {
		if len(data) == len(hash) {
			return crypto.Hash(data), true
		}
	}
	if readings == nil {
		a.Fail(name, hashForms)
	}
	return hash, false
}

func (a *Args) unhex(name string, text []byte) []byte {
	data, err := hex.AppendDecode(nil, trimHexPrefix(text))
	if err != nil {
		a.Fail(name, "must be hex: "+err.Error())
	}
	return data
}

func hasHexPrefix(text []byte) bool {
	return bytes.HasPrefix(text, []byte("0x")) || bytes.HasPrefix(text, []byte("0X"))
}

func trimHexPrefix(text []byte) []byte {
	if hasHexPrefix(text) {
		return text[2:]
	}
	return text
}
