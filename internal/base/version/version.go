// Package version tells which build of Shardmint is running.
package version

import "runtime/debug"

const module = "github.com/shardmint/shardmint"

// release is set by the linker:
//
//	-ldflags "-X github.com/shardmint/shardmint/internal/base/version.release=v1.2.3"
var release string

// String returns the version that the linker was given, or else the one that Go recorded for
// Shardmint's module. A build that knows neither is "devel".
func String() string {
	if release != "" {
		return release
	}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "devel"
	}
	return fromBuild(info)
}

// fromBuild looks among the dependencies too: in a program that embeds a node, the main module's
// version is not Shardmint's.
func fromBuild(info *debug.BuildInfo) string {
	for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
		if m.Path != module {
			continue
		}
		if m.Replace != nil {
			m = m.Replace
		}
		if m.Version != "" && m.Version != "(devel)" {
			return m.Version
		}
	}
	return "devel"
}
