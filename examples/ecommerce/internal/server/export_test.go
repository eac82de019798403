package server

var Describe = describe
