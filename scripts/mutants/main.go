// Mutants shows that the simulation can fail. It plants one bug at a time in the node's source,
// through an overlay that leaves the files alone, and fails unless the simulation names it.
//
//	go run ./scripts/mutants
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// mutant is a bug, the story that must fail with it, and what that failure must say.
type mutant struct {
	bug, file string
	// edits holds pairs of a text that the file has once and its replacement.
	edits       []string
	story, says string
}

const everyWrite = "TestALoneMinerLosesPowerAtEachWriteOfABlock"

var mutants = []mutant{
	{
		"the consensus log is not synced", "consensus/internal/wal/wal.go",
		[]string{"return l.file.Sync()", "return nil"},
		everyWrite, "signed before it was durable",
	}, {
		"the signer's record is not synced", "consensus/recordfile.go",
		[]string{"err = f.file.Sync()", "err = nil"},
		everyWrite, "a signer forgot|signer's record .* is damaged",
	}, {
		"a block in the database is not synced", "internal/sim/simdisk/engine.go",
		[]string{"return e.log.Sync()", "return nil"},
		everyWrite, "the application is at height|is damaged",
	}, {
		"a block in a bulk file is not synced", "internal/base/store/files.go",
		[]string{"err = errors.Join(err, f.Sync())", ""},
		"TestAllLosePowerAfterALargeBlock", `blocks is damaged`,
	}, {
		"Commit comes before the results are stored", "ledger/execute.go",
		[]string{
			"committed, err = x.app.Commit(x.ctx)", "",
			"next, err := x.after(block, intake, results)", "_, _ = x.app.Commit(x.ctx)\nnext, err := x.after(block, intake, results)",
		},
		everyWrite, "the application is at height",
	}, {
		"a message is delivered twice", "internal/protocol/messaging/channel/verify.go",
		[]string{"l.in, l.readBytes, l.news = read.edge", "if read.edge.end%2 == 1 {\nbreak\n}\nl.in, l.readBytes, l.news = read.edge"},
		"TestMinersChangeShardsUnderTraffic", "a transaction is not there exactly once",
	}, {
		"an unread message is left out of a snapshot", "internal/protocol/messaging/relayer/snapshot.go",
		[]string{"r.storeChunk(segments,", "r.storeChunk(segments[1:],"},
		"TestUnreadMessagesOutliveEveryHolder", "never arrive",
	},
}

func main() {
	log.SetFlags(0)
	var missed error
	for _, m := range mutants {
		if finding, err := m.try(); err != nil {
			missed = errors.Join(missed, fmt.Errorf("%s: %w", m.bug, err))
		} else {
			log.Printf("caught: %s\n        %.200s", m.bug, finding)
		}
	}
	if missed != nil {
		log.Fatal(missed)
	}
}

// try returns the line in which the simulation names the bug.
func (m mutant) try() (finding []byte, err error) {
	scratch, err := os.MkdirTemp("", "shardmint-mutant-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	overlay, err := m.plant(scratch)
	if err != nil {
		return nil, err
	}
	test := exec.Command("go", "test", "-overlay", overlay, "-vet=off", "-count=1", "-run", "^"+m.story+"$", "./internal/sim")
	test.Env = append(os.Environ(), "TMPDIR="+scratch) // The trace goes there.
	output, err := test.CombinedOutput()
	if finding = regexp.MustCompile(`(` + m.says + `).*`).Find(output); err == nil || finding == nil {
		return nil, fmt.Errorf("%s should fail with %q, and says:\n%.3000s", m.story, m.says, output)
	}
	return bytes.TrimSpace(finding), nil
}

// plant writes the changed file and an overlay for it, whose path it returns.
func (m mutant) plant(dir string) (string, error) {
	source, err := os.ReadFile(m.file)
	if err != nil {
		return "", fmt.Errorf("%w; run this in the root of the repository", err)
	}
	for i := 0; i < len(m.edits); i += 2 {
		if count := bytes.Count(source, []byte(m.edits[i])); count != 1 {
			return "", fmt.Errorf("%s has %q %d times, not once; fit the mutant to the code as it is now", m.file, m.edits[i], count)
		}
	}
	changed, overlay := filepath.Join(dir, "mutant.go"), filepath.Join(dir, "overlay.json")
	replace, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{m.file: changed}})
	if err != nil {
		return "", err
	}
	text := strings.NewReplacer(m.edits...).Replace(string(source))
	return overlay, errors.Join(os.WriteFile(changed, []byte(text), 0o600), os.WriteFile(overlay, replace, 0o600))
}
