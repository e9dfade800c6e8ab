package membership

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOccasionStillNamesOffenceTime(t *testing.T) {
	require.IsType(t, OffenceTime{}, Occasion{})
}
