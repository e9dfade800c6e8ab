// Package jsonrpc reads calls and writes answers in CometBFT's dialect of JSON-RPC 2.0, and in its
// URI form. It uses no reflection, since every transaction passes through it.
package jsonrpc

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
)

const maxIDBytes = 256

// Call is one request. Its slices share the memory of the body that it came in.
type Call struct {
	// ID is the JSON of the caller's name for the call, and nil if that could not be read.
	ID     []byte
	Method string
	// Err is set if the call is malformed. It is then the call's answer.
	Err error

	params []byte
	form   url.Values
}

// URICall returns the call that a path and a query string make.
func URICall(method string, form url.Values) Call {
	return Call{ID: []byte("-1"), Method: method, form: form}
}

// Parse reads one call or a batch. Like CometBFT it leaves out notifications, which have no ID.
func Parse(body []byte, maxBatch int) (calls []Call, batch bool, err error) {
	s := scanner{data: body}
	count, method := 0, ""
	next := func() error {
		if count++; count > maxBatch {
			return InvalidRequest(fmt.Errorf("the batch has more than %d calls; split it", maxBatch))
		}
		call, err := s.call(method)
		if method = call.Method; call.ID != nil || call.Err != nil {
			calls = append(calls, call)
		}
		return err
	}
	if batch = s.peek() == '['; batch {
		err = s.list(']', next)
	} else {
		err = next()
	}
	if err == nil {
		err = s.end()
	}
	if _, coded := errors.AsType[*Error](err); err != nil && !coded {
		err = &Error{codeParse, "Parse error. Invalid JSON", err.Error()}
	}
	if err == nil && count == 0 {
		err = InvalidRequest(errors.New("the batch is empty"))
	}
	if err != nil {
		return nil, false, err
	}
	return calls, batch, nil
}

// call reads one call. The calls of a batch mostly share their method, and so its string.
func (s *scanner) call(lastMethod string) (Call, error) {
	if s.peek() != '{' {
		_, err := s.value()
		return Call{Err: InvalidRequest(errors.New("a call must be a JSON object"))}, err
	}
	var call Call
	var method []byte
	err := s.object(func(name, value []byte) {
		// CometBFT reads these with encoding/json, which ignores case, and Go clients that marshal
		// an untagged struct rely on it. The names of parameters are exact there too.
		switch {
		case bytes.EqualFold(name, []byte("id")):
			call.ID = value
		case bytes.EqualFold(name, []byte("method")):
			method = value
		case bytes.EqualFold(name, []byte("params")):
			call.params = value
		}
	})
	switch id := call.ID; {
	case string(id) == "null":
		call.ID = nil
	case id != nil && (len(id) > maxIDBytes || id[0] != '"' && id[0] != '-' && id[0]-'0' > 9):
		return Call{Err: InvalidRequest(fmt.Errorf("id must be a number or a string, of at most %d bytes", maxIDBytes))}, err
	}
	if method == nil || method[0] != '"' {
		call.Err = InvalidRequest(errors.New("the call needs a method, as a string"))
	} else if name := unquote(method); string(name) == lastMethod {
		call.Method = lastMethod
	} else {
		call.Method = string(name)
	}
	return call, err
}
