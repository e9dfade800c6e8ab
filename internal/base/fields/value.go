package fields

import (
	"encoding"
	"encoding/hex"
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Set gives the field the value that text spells. A list's items are separated by commas.
//
// A time.Duration is written as "1.5s" or, under the tag unit:"ns", also as nanoseconds. An integer
// under the tag unit:"bytes" may end in KiB, MiB or GiB. A []byte is hex.
func (f Field) Set(text string) error {
	text = trim(text)
	switch target := f.Value.Addr().Interface().(type) {
	case *time.Time:
		t, err := ParseTime(text)
		if err == nil {
			*target = t
		}
		return err
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(text))
	case *time.Duration:
		if d, err := time.ParseDuration(strings.ReplaceAll(text, " ", "")); err == nil {
			*target = d
			return nil
		}
		if f.Tag.Get("unit") != "ns" {
			return fmt.Errorf(`%.64q is not a duration; give it a unit, as in "500ms", "10s" or "1h"`, text)
		}
	}
	switch kind := f.Value.Kind(); {
	case kind == reflect.String:
		f.Value.SetString(text)
	case kind == reflect.Bool:
		on, err := strconv.ParseBool(strings.ToLower(text))
		if err != nil {
			return fmt.Errorf("%.64q is neither true nor false", text)
		}
		f.Value.SetBool(on)
	case f.Value.CanInt() || f.Value.CanUint():
		return f.setInteger(text)
	case f.isList():
		return f.setItems(strings.FieldsFunc(text, func(r rune) bool { return r == ',' }))
	case kind == reflect.Slice:
		data, err := hex.DecodeString(text)
		if err != nil {
			return errors.New("expected an even number of hex digits")
		}
		f.Value.SetBytes(data)
	default:
		return f.wrongShape()
	}
	return nil
}

// ParseTime reads a time with its zone, as RFC 3339 or `date` writes it, and returns it in UTC.
func ParseTime(text string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700"} {
		if t, err := time.Parse(layout, strings.Replace(text, " ", "T", 1)); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("%.64q is not a time with its zone; write it like 2030-01-31T12:00:00Z", text)
}

func (f Field) readsText() bool {
	_, ok := f.Value.Addr().Interface().(encoding.TextUnmarshaler)
	return ok
}

func (f Field) isList() bool {
	return f.Value.Kind() == reflect.Slice && f.Value.Type().Elem().Kind() != reflect.Uint8
}

// grow adds an item to a list.
func (f Field) grow() Field {
	n := f.Value.Len()
	f.Value.Set(reflect.Append(f.Value, reflect.Zero(f.Value.Type().Elem())))
	return Field{fmt.Sprintf("%s[%d]", f.Path, n), f.Value.Index(n), f.Tag}
}

func (f Field) setItems(items []string) error {
	f.Value.SetZero()
	for _, item := range items {
		if trim(item) == "" {
			continue
		}
		if err := f.grow().Set(item); err != nil {
			return err
		}
	}
	return nil
}

func (f Field) wrongShape() error {
	switch {
	case f.IsGroup():
		return errors.New("expected a group of keys with their values")
	case f.isList():
		return errors.New("expected a list of values, in [ ]")
	default:
		return errors.New("expected a single value, not a list or a group of keys")
	}
}

// byteUnits goes from the largest to the smallest.
var byteUnits = [...]struct {
	name  string
	shift uint
}{{"GiB", 30}, {"MiB", 20}, {"KiB", 10}}

// FormatBytes writes a size in the largest unit that divides it.
func FormatBytes(n int64) string {
	for _, unit := range byteUnits {
		if n != 0 && n%(1<<unit.shift) == 0 {
			return fmt.Sprint(n>>unit.shift, " ", unit.name)
		}
	}
	return strconv.FormatInt(n, 10)
}

// setInteger takes decimal digits only. "1.000" and "1,000" mean different numbers to different
// people, so neither is guessed at.
func (f Field) setInteger(text string) error {
	digits, shift, advice := strings.ReplaceAll(text, "_", ""), uint(0), "write digits only"
	if f.Tag.Get("unit") == "bytes" {
		advice = `write bytes in digits, or a size like "64 MiB" (KiB, MiB or GiB)`
		for _, unit := range byteUnits {
			if number, found := strings.CutSuffix(strings.ToLower(digits), strings.ToLower(unit.name)); found {
				digits, shift = trim(number), unit.shift
				break
			}
		}
	}
	n, ok := new(big.Int).SetString(digits[:min(len(digits), 64)], 10)
	if !ok || len(digits) > 64 {
		return fmt.Errorf("%.64q is not a whole number; %s", text, advice)
	}
	switch n.Lsh(n, shift); {
	case f.Value.CanInt() && n.IsInt64() && !f.Value.OverflowInt(n.Int64()):
		f.Value.SetInt(n.Int64())
	case f.Value.CanUint() && n.IsUint64() && !f.Value.OverflowUint(n.Uint64()):
		f.Value.SetUint(n.Uint64())
	case n.Sign() < 0:
		return fmt.Errorf("%s is too small", text)
	default:
		return fmt.Errorf("%s is too large", text)
	}
	return nil
}

// trim removes spaces, and the invisible characters that come along when text is pasted.
func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' })
}
