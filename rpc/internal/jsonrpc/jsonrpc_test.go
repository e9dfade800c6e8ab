package jsonrpc

import (
	"encoding/json"
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func readAll(call Call) {
	args := call.Args([]string{"tx", "height"})
	for _, name := range []string{"tx", "height"} {
		args.Int(name)
		args.Bool(name)
		args.String(name)
		args.Strings(name)
		args.Base64(name)
		args.Hex(name)
		args.Hash(name)
		args.Tx()
	}
}

// FuzzParse holds the scanner to the standard library's idea of JSON.
func TestEveryByteAtEveryPlaceOfAStringIsJudgedAsJSONDoes(t *testing.T) {
	for _, fill := range []string{"n", " ", "\xff"} {
		for at := range 17 {
			for b := range 256 {
				text := []byte(`"` + strings.Repeat(fill, 20) + `"`)
				text[1+at] = byte(b)
				s := scanner{data: text}
				_, err := s.value()
				require.Equal(t, json.Valid(text), err == nil && s.end() == nil, "%q", text)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		`{"jsonrpc":"2.0","id":1,"method":"broadcast_tx_sync","params":{"tx":"YQ=="}}`,
		`[{"id":"\u00e9","method":"bl\u006fck","params":["1",null]},{"method":"x"},-1.5e+3,true]`,
		`{"id":{},"method":1}`, `[1,]`, `{"a":01}`, `"\x"`, "\"\n\"", `{} {}`, `[`, ``, "{}\x00",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		calls, _, err := Parse(body, 1<<20)
		coded, _ := errors.AsType[*Error](err)
		if malformed := coded != nil && coded.Code == codeParse; !malformed || !strings.Contains(coded.Data, "nested") {
			require.Equal(t, !json.Valid(body), malformed)
		}
		for _, call := range calls {
			readAll(call)
			require.True(t, json.Valid(AppendError(nil, call.ID, errors.New(call.Method))))
		}
	})
}

func FuzzURIParameter(f *testing.F) {
	for _, seed := range []string{`"text"`, `0x00ff`, `"`, `"a\"b"`, `["a"]`, `12`, `"a"b`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		readAll(URICall("m", url.Values{"tx": {value}}))
		// Whatever AppendString writes reads back as the same text.
		call := URICall("m", url.Values{"tx": {string(AppendString(nil, value))}})
		args := call.Args([]string{"tx"})
		require.Equal(t, string([]rune(value)), string(args.Base64("tx")))
		require.NoError(t, args.Err())
	})
}
