package node

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/wire"
)

func TestAShardWhoseClockIsAheadIsReportedOnceEachTime(t *testing.T) {
	var lines strings.Builder
	log, said, now := slog.New(slog.NewTextHandler(&lines, nil)), clocks{ahead: map[uint32]bool{}}, time.Now()
	for _, step := range []struct {
		lead     time.Duration
		warnings int
	}{{2 * time.Second, 0}, {time.Hour, 1}, {time.Minute, 1}, {-time.Second, 1}, {time.Minute, 2}} {
		said.compare(log, wire.Tip{Time: now.Add(step.lead)}, now)
		require.Equal(t, step.warnings, strings.Count(lines.String(), "clock is ahead"), step.lead)
	}
}
