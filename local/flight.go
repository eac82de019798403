package local

type flight[K comparable, V any] struct{}
