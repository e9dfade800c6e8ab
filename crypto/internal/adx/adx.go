// Package adx stops a program, with the remedy, on an amd64 processor that its build of blst cannot use.
//
// blst's Go package compiles only the code for the ADX instructions unless CGO_CFLAGS defines
// __BLST_PORTABLE__, and one package cannot set another's C flags. Importing this one is all it takes.
package adx
