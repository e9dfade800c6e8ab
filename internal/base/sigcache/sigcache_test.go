package sigcache

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEachCheckIsMadeOnce(t *testing.T) {
	Enable()
	checks := 0
	check := func(valid bool, a, b string) bool {
		return Check(func() bool { checks++; return valid }, []byte(a), []byte(b))
	}
	for range 2 {
		require.True(t, check(true, "ab", "c"))
		require.False(t, check(false, "a", "bc"), "the same bytes, cut elsewhere, are other inputs")
	}
	require.Equal(t, 2, checks)
}
