// Record makes the archive of package release, by running the released program:
//
//	go run ./internal/test/release/record
//
// Keys and times differ with each run. The archive stands for what users have on disk, so a failing
// test is never a reason to make it again.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/shardmint/shardmint/internal/test/release"
)

const packageDir = "internal/test/release"

func main() {
	program := flag.String("program", "", "the released program; by default it is built from its commit")
	flag.Parse()
	if err := record(*program); err != nil {
		log.Fatal(err)
	}
}

func record(program string) (err error) {
	scratch, err := os.MkdirTemp("", "release")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(scratch)) }()
	if program == "" {
		program = filepath.Join(scratch, "shardmint")
		const build = `git archive --prefix=src/ "$(cat "$1")" | tar -xC "$2" && go build -C "$2/src" -o ../shardmint ./cmd/shardmint`
		if out, err := exec.Command("sh", "-c", build, "sh", packageDir+"/COMMIT", scratch).CombinedOutput(); err != nil {
			return fmt.Errorf("build the release, from the root of a full clone: %w\n%s", err, out)
		}
	}

	n := &network{program: program, dir: filepath.Join(scratch, "network"), running: map[int]*exec.Cmd{}}
	defer n.killAll()
	manifest, err := n.makeHistory()
	if err != nil {
		return err
	}

	// A start changes a home, so the answers come from a copy.
	archive, err := release.Pack(n.dir)
	if err != nil {
		return err
	}
	original := n.dir
	n.dir = scratch
	if err := release.Unpack(archive, n.dir); err != nil {
		return err
	}
	if err := n.recordAnswers(manifest); err != nil {
		return err
	}
	text, err := json.Marshal(manifest)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(original, release.ManifestFile), text, 0o600); err != nil {
		return err
	}
	if archive, err = release.Pack(original); err != nil {
		return err
	}
	log.Printf("%d answers, %d kB", len(manifest.Answers), len(archive)/1000)
	return os.WriteFile(filepath.Join(packageDir, release.Archive), archive, 0o644)
}
