import { defineConfig } from 'eslint/config'
import braid from './lint/braid.js'

export default defineConfig({ ignores: ['dist'] }, braid)
