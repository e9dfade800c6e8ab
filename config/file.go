package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/internal/base/textfile"
)

// read returns a file's text. remedy says what to do if it is missing.
func read(path, remedy string) ([]byte, error) {
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, missingError{path, remedy}
	}
	return text, err
}

type missingError struct{ path, remedy string }

func (e missingError) Error() string { return fmt.Sprintf("%s does not exist; %s", e.path, e.remedy) }
func (missingError) Unwrap() error   { return fs.ErrNotExist }

func checkFormat(format int) error {
	switch {
	case format > Format:
		return fields.Errorf("format", "a newer Shardmint wrote this file, in format %d; this one reads format %d, so upgrade it", format, Format)
	case format < 1:
		return fields.Errorf("format", "there is no format %d; this version writes format %d", format, Format)
	}
	return nil
}

// newerFormat explains a failure to decode JSON, if a later version wrote it.
func newerFormat(text []byte) error {
	var keys map[string]json.RawMessage
	_ = json.Unmarshal(text, &keys) // What is no object has no format.
	if format, err := strconv.Atoi(strings.Trim(string(keys["format"]), `" `)); err == nil && format > Format {
		return checkFormat(format)
	}
	return nil
}

func indented[T any](value T) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(value)
	return out.Bytes(), err
}
