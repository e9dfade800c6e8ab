package jsonrpc

import (
	"errors"
	"strconv"
	"unicode/utf8"
)

const (
	codeParse    = -32700
	codeRequest  = -32600
	codeNoMethod = -32601
	codeParams   = -32602
	codeInternal = -32603
	codeServer   = -32000
)

// Error is an error with its JSON-RPC code. Any other error is answered as an internal one, which
// is how CometBFT reports whatever a method refuses.
type Error struct {
	Code          int
	Message, Data string
}

func (e *Error) Error() string { return e.Message + ": " + e.Data }

// InvalidRequest is the error for a request that is no call, or is over a limit.
func InvalidRequest(err error) error { return &Error{codeRequest, "Invalid Request", err.Error()} }

// MethodNotFound is the error for a method that is not served.
func MethodNotFound(hint string) error { return &Error{codeNoMethod, "Method not found", hint} }

// ServerError is the error for what the server ends or refuses of its own accord.
func ServerError(err error) error { return &Error{codeServer, "Server error", err.Error()} }

// IsMethodNotFound reports whether err came from MethodNotFound.
func IsMethodNotFound(err error) bool {
	coded, ok := errors.AsType[*Error](err)
	return ok && coded.Code == codeNoMethod
}

func appendID(out, id []byte) []byte {
	out = append(out, `{"jsonrpc":"2.0","id":`...)
	if id == nil {
		return append(out, "null"...)
	}
	return append(out, id...)
}

// OpenResult appends an answer up to its result. The caller appends the result and a closing brace.
func OpenResult(out, id []byte) []byte { return append(appendID(out, id), `,"result":`...) }

// AppendError appends a whole answer that reports err.
func AppendError(out, id []byte, err error) []byte {
	coded, ok := errors.AsType[*Error](err)
	if !ok {
		coded = &Error{codeInternal, "Internal error", err.Error()}
	}
	out = strconv.AppendInt(append(appendID(out, id), `,"error":{"code":`...), int64(coded.Code), 10)
	out = AppendString(append(out, `,"message":`...), coded.Message)
	out = AppendString(append(out, `,"data":`...), coded.Data)
	return append(out, "}}"...)
}

// AppendString appends text as a JSON string. Bytes that are not UTF-8 become U+FFFD.
func AppendString(out []byte, text string) []byte {
	const digits = "0123456789abcdef"
	out = append(out, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r < ' ' || r >= 0x7f && r < 0xa0: // No control character reaches a terminal.
			out = append(out, '\\', 'u', '0', '0', digits[r>>4], digits[r&15])
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return append(out, '"')
}
