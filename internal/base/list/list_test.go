package list

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func toBytes(item string) []byte         { return []byte(item) }
func toText(item []byte) (string, error) { return string(item), nil }

func TestGoldenEncoding(t *testing.T) {
	items := []string{"ab", "", strings.Repeat("x", 128)}
	data := Encode(items, toBytes)
	require.Equal(t, "\x02ab\x00\x80\x01"+items[2], string(data))
	decoded, err := Decode(data, 3, toText)
	require.NoError(t, err)
	require.Equal(t, items, decoded)

	decoded, err = Decode(nil, 0, toText)
	require.NoError(t, err)
	require.Nil(t, decoded)
}

func TestBadListIsRefusedBeforeAnyItemIsDecoded(t *testing.T) {
	for data, fault := range map[string]string{
		"\x00\x00\x00": "more than 2 items",
		"\x01a\x02b":   "cut short",
		"\x01a\x80":    "cut short",
		"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01": "cut short",
		"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x7f": "cut short",
	} {
		_, err := Decode([]byte(data), 2, func([]byte) (string, error) { return "", errors.New("an item was decoded") })
		require.ErrorContains(t, err, fault, "%q", data)
	}
}

func TestErrorNamesTheItem(t *testing.T) {
	_, err := Decode([]byte("\x01a\x00"), 2, func(item []byte) (int, error) {
		if len(item) == 0 {
			return 0, errors.New("empty")
		}
		return len(item), nil
	})
	require.EqualError(t, err, "item 1: empty")
}

func TestAppendingToAnItemSparesTheNext(t *testing.T) {
	items, err := Decode([]byte("\x01a\x01b"), 2, func(item []byte) (string, error) { return string(append(item, "!!"...)), nil })
	require.NoError(t, err)
	require.Equal(t, []string{"a!!", "b!!"}, items)
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\x02ab\x00\x01c"))
	f.Add([]byte("\x05ab"))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, ok := At(data, -1)
		require.False(t, ok)
		items, err := Decode(data, 8, toText)
		if err != nil {
			return
		}
		again, err := Decode(Encode(items, toBytes), 8, toText)
		require.NoError(t, err)
		require.Equal(t, items, again)
		for i, want := range items {
			item, ok := At(data, i)
			require.True(t, ok)
			require.Equal(t, want, string(item))
		}
		_, ok = At(data, len(items))
		require.False(t, ok)
	})
}
