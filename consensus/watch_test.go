package consensus

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAReaderOfEventsLearnsWhatItMissed(t *testing.T) {
	var r ring
	done, cancel := context.WithCancel(t.Context())
	cancel()
	_, cursor, err := r.wait(done, 0)
	require.ErrorIs(t, err, context.Canceled)

	r.add(Event{Height: 1})
	r.add(Event{Height: 2})
	events, cursor, err := r.wait(t.Context(), cursor)
	require.NoError(t, err)
	require.Equal(t, []Event{{Height: 1}, {Height: 2}}, events)

	for range ringEvents + 1 {
		r.add(Event{})
	}
	_, cursor, err = r.wait(t.Context(), cursor)
	require.ErrorIs(t, err, ErrEventsMissed)

	go r.close()
	_, _, err = r.wait(t.Context(), cursor)
	require.ErrorIs(t, err, ErrClosed)
}
