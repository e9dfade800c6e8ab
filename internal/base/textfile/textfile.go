// Package textfile reads text as editors and shells on any system save it, and
// gives UTF-8 with LF line ends.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// MaxBytes is the most that is read. It leaves room for a genesis with a large
// application state.
const MaxBytes = 256 << 20

var errTooLarge = fmt.Errorf("the text is larger than the limit of %d MiB; check that this is the right file", MaxBytes>>20)

// Read returns the decoded text of a file. Its errors name the file.
func Read(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, fmt.Errorf("%s is a folder; name a text file", path)
	case info.Size() > MaxBytes:
		return nil, fmt.Errorf("%s: %w", path, errTooLarge)
	}
	text, err := ReadAll(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadAll returns the decoded text of a stream, such as standard input.
func ReadAll(r io.Reader) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(r, MaxBytes+1))
	if err != nil {
		return nil, err
	}
	return Decode(raw)
}

// Decode turns UTF-8 or UTF-16, with or without a byte-order mark, into UTF-8
// without one, and any line ends into LF. It refuses anything else instead of guessing: a
// replaced character could change a key or a hash. The result may share memory
// with raw.
func Decode(raw []byte) ([]byte, error) {
	if len(raw) > MaxBytes {
		return nil, errTooLarge
	}
	text := raw
	if order := utf16Order(raw); order != nil {
		var err error
		if text, err = fromUTF16(raw, order); err != nil {
			return nil, err
		}
	}
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	if at := firstBadByte(text); at >= 0 {
		return nil, notText(text[:at])
	}
	if bytes.Contains(text, []byte("\r\n")) {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	}
	if !bytes.Contains(text, []byte("\n")) {
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n")) // The lines end in CR alone.
	}
	return text, nil
}

// utf16Order returns the byte order of UTF-16 text, and nil for other text.
// Without a mark it goes by zero bytes, which UTF-8 text never has and which are
// half of every ASCII character in UTF-16.
func utf16Order(raw []byte) binary.ByteOrder {
	switch {
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}):
		return binary.LittleEndian
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}):
		return binary.BigEndian
	}
	sample := raw[:min(len(raw), 4096)]
	var zeros [2]int
	for i, b := range sample {
		if b == 0 {
			zeros[i%2]++
		}
	}
	// A stray zero in UTF-8 is damage, and must not be taken for UTF-16.
	switch enough := len(sample) / 8; {
	case zeros[1] > max(zeros[0], enough):
		return binary.LittleEndian
	case zeros[0] > max(zeros[1], enough):
		return binary.BigEndian
	default:
		return nil
	}
}

func fromUTF16(raw []byte, order binary.ByteOrder) ([]byte, error) {
	if len(raw)%2 != 0 {
		return nil, errors.New("the text looks like UTF-16 but ends in the middle of a character; save it again, as UTF-8")
	}
	text := make([]byte, 0, len(raw)/2)
	for ; len(raw) > 0; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			if raw = raw[2:]; len(raw) == 0 {
				return nil, notText(text)
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(raw))); r == utf8.RuneError {
				return nil, notText(text)
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}

// firstBadByte returns the offset of the first zero or invalid UTF-8, or -1.
func firstBadByte(text []byte) int {
	if utf8.Valid(text) {
		return bytes.IndexByte(text, 0)
	}
	for at := 0; ; {
		r, size := utf8.DecodeRune(text[at:])
		if r == 0 || r == utf8.RuneError && size == 1 {
			return at
		}
		at += size
	}
}

func notText(before []byte) error {
	return fmt.Errorf("line %d is not UTF-8 or UTF-16 text; save the file as UTF-8", 1+bytes.Count(before, []byte("\n")))
}
