#!/usr/bin/env node
import '../dist/tools/motley.js';
